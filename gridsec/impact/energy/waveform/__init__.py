"""From the exponents of an optimal attack to one sampled signal. Like the engine, it sees arrays and no labels.

``shapes`` samples candidate waveforms, ``replay`` gives their exact energies, ``blend`` finds their best combination,
``design`` repeats that with longer and finer shapes, and ``finish`` makes the result safe to replay.
"""
