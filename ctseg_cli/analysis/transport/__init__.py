"""`ctseg transport`: conductivities and the thermopower, from the bubble of the currents."""
