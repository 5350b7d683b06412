------------------------------- MODULE Pacing -------------------------------
(***************************************************************************)
(* For random runs. TLC picks evenly among steps, so a member would stand  *)
(* or crash as often as a message arrives, and the terms would be used up  *)
(* before anything is committed. Here trouble waits for a beat.            *)
(***************************************************************************)
EXTENDS Integers

CONSTANT
    \* One step in so many may be trouble.
    \* @type: Int;
    Pace

ASSUME Pace >= 1

VARIABLE
    \* @type: Int;
    beat

OnBeat == beat = 0

Beats == beat' = (beat + 1) % Pace
=============================================================================
