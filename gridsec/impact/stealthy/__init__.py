"""The stealthy attack: the model of Nguyen, Hertzberg and Teixeira (2024), which is called "the paper" here.

An attacker injects a signal ζ of limited energy at the buses 𝒜. A monitor at each bus of ℳ triggers an alarm once the
energy of its output passes the threshold δ. The impact is the most damage that stays undetected, the paper's (10):

    J(𝒜, ℳ) = sup Σ_i ‖y_i‖²   over ζ,   with ‖y_m‖² < δ at each m in ℳ,   ‖ζ‖² ≤ A_e,   x(0) = 0.

:mod:`.theorem_1` is the paper's Theorem 1, which gives J as a semidefinite program. By default gridsec brackets the
same number far faster, in these steps:

=======================  ===========================================================================================
:mod:`.plant`            Builds the linear system that one attack drives, with δ and A_e scaled to 1.
:mod:`.cutting_planes`   Mixes the known signals for a lower bound, and proposes the theorem's multipliers β and γ.
:mod:`.riccati`          Tests them. They either prove an upper bound, or a new signal refutes them.
:mod:`.attack`           Runs that on reduced models of a large grid, and allows for their error.
:mod:`.screening`        Dismisses harmless attacks in bulk, from the frequency responses of :mod:`.spectra`.
:mod:`.engine`           Offers all this to the search, with a quick ranking of the attack sets.
:mod:`.waveform`         Turns the worst attack into a sampled signal, whose exact energies come from :mod:`.replay`.
:mod:`.certificate`      Adds a matrix P to proved multipliers, so that anyone can check the bound by Theorem 1.
=======================  ===========================================================================================
"""
