"""Work on a finished archive: spectra and susceptibilities. Nothing here samples."""
