"""The image signal processor of Huang's thesis, from Bayer samples to a picture, in versions that skip stages."""
