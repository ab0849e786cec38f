# A place in the full-size image: (0, 0) is the centre of the top left pixel.

float64 u
float64 v
