"""The control room's question: PMUs that alarm on an RMS, against a source that oscillates for good.

With p(f) ≥ 0 the source's mean square at the frequency f, and H the response to it,

    impact² = max over circuit ends ℓ and p of Σ p |H_ℓ|²,   with Σ p |H_c|² ≤ alarm_c² at each channel c.
"""
