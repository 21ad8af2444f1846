"""Forced oscillations: how far a source can swing a circuit without triggering any PMU's alarm.

A source injects power that oscillates steadily within a band, with the mean square p(f) ≥ 0 at the frequency f. Let
H_ℓ(f) be the response of the flow at the circuit end ℓ, and H_c(f) that of a PMU's channel c. Each channel has an
alarm on its RMS. For each circuit end, the worst source then solves a linear program in p:

    impact² = max over ℓ and p of  Σ_f p(f) |H_ℓ(f)|²
              subject to           Σ_f p(f) |H_c(f)|² ≤ alarm_c²   for each channel c of the PMUs,
                                   Σ_f p(f)           ≤ source_mw².

With several bands, each channel has one such constraint in each band. With several inputs, such as P and Q or two
sources, p(f) is a Hermitian matrix S(f) ⪰ 0, each H is a row h, and p |H|² becomes h S h*.

The steps, each with its module:

1. :mod:`.wiring` turns the problem's terms into rows: the circuit ends ℓ, and each bus's channels c.
2. :mod:`.interpolation` picks a few frequencies, from which every H follows over the whole band.
3. :mod:`.responses` solves the full equations at those frequencies, for the source of an attack scenario.
   :mod:`.unheard` finds the tones and the mixes of it that no channel hears.
4. :mod:`.bounds` solves the linear program. Its tones give a lower bound, and its multipliers an upper bound that holds
   between the samples too, on :mod:`.panels`. For several inputs, :mod:`.mixes` and :mod:`.mix_bounds` do that.
5. :mod:`.screening` and :mod:`.mix_screening` rank and bound all attack scenarios at once, so that only a few need
   step 4. They work from :mod:`.tables` of what the channels read, and from :mod:`.envelopes` of the damage.
   :mod:`.summed` spares most of them even their envelope, and :mod:`.quick_tones` serves a first guess. Both
   rankings keep each PMU's :mod:`.loudness`.
6. :mod:`.engine` offers this to the search, and refines the interpolation where it keeps the bounds apart.

:mod:`.connection` uses the same responses for the limits on an oscillating load.
"""
