"""The dense coloured map: swept ground, coloured by the frame that saw it best."""
