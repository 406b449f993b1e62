"""Picture files. These jobs run what a picture needs, and leave the drawing to `plots`."""
