----------------------------- MODULE SeatMemory -----------------------------
(***************************************************************************)
(* What an entry of a group's log does to the seat's memory. SeatCode      *)
(* proves that wrbft/core/seat/rules.py does exactly this.                 *)
(***************************************************************************)
EXTENDS Integers

\* @typeAlias: order = { kind: Str, height: Int, view: Int, block: Int, certified: Int };
\* @typeAlias: memory = { height: Int, view: Int, vote: Int, lockView: Int, lock: Int };
\* @typeAlias: signature = { phase: Str, view: Int, block: Int };
SeatMemoryTypes == TRUE

NoBlock == 0

\* @type: Int => $memory;
Blank(h) == [height |-> h, view |-> 0, vote |-> NoBlock, lockView |-> -1, lock |-> NoBlock]

\* @type: ($memory, $order) => Bool;
IsNow(s, e) == e.height = s.height /\ e.view = s.view

\* @type: ($memory, $order) => Bool;
MayPrepare(s, e) ==
    /\ IsNow(s, e) /\ s.vote = NoBlock
    /\ s.lock \in {NoBlock, e.block} \/ (s.lockView < e.certified /\ e.certified < e.view)

\* @type: ($memory, $order) => Bool;
MayLock(s, e) == IsNow(s, e) /\ s.lockView < e.view

\* An entry that breaks a rule changes nothing. Nor does one that cannot be decoded or breaks a
\* limit: it is of no kind here, alike on every member.
\* @type: ($memory, $order) => $memory;
After(s, e) ==
    CASE e.kind = "OpenHeight" /\ e.height > s.height -> Blank(e.height)
      [] e.kind = "EnterView" /\ e.height = s.height /\ e.view > s.view ->
            [s EXCEPT !.view = e.view, !.vote = NoBlock]
      [] e.kind = "Prepare" /\ MayPrepare(s, e) -> [s EXCEPT !.vote = e.block]
      [] e.kind = "Lock" /\ MayLock(s, e) -> [s EXCEPT !.lockView = e.view, !.lock = e.block]
      [] OTHER -> s

\* @type: $memory => Set($signature);
VotesIn(s) ==
    {v \in {[phase |-> "prepare", view |-> s.view, block |-> s.vote],
            [phase |-> "commit", view |-> s.lockView, block |-> s.lock]} :
        v.block # NoBlock /\ v.view = s.view}
=============================================================================
