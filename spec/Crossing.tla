------------------------------ MODULE Crossing ------------------------------
(***************************************************************************)
(* How nodes cross from one epoch into the next, and how one that lost its *)
(* store comes back. An epoch is known by its roster.                      *)
(*                                                                         *)
(* What it leaves out:                                                     *)
(*  - Raft. Electing a leader and committing its log are one step of those *)
(*    who take part. They must be in one epoch, as a term names its epoch. *)
(*    Group has the rest.                                                  *)
(*  - Views and locks. A seat votes once at a height, and a quorum of      *)
(*    votes is a certificate. Seat has the rest.                           *)
(*  - Approvals. Successors holds the changes that have enough of them.    *)
(*  - Crashes. A node's part in a step is one write.                       *)
(***************************************************************************)
EXTENDS Integers, FiniteSets, Sequences

\* @typeAlias: block = { height: Int, roster: Int, next: Int, data: Int, nonces: Set(Int) };
\* @typeAlias: signature = { group: Set(Int), block: $block };
CrossingTypes == TRUE

CONSTANTS
    \* Members of any roster, and observers.
    \* @type: Set(Int);
    Nodes,
    \* For each roster, its honest groups. The genesis is roster 0.
    \* @type: Int -> Set(Set(Int));
    Groups,
    \* For each roster, how many Byzantine groups it has besides. They sign everything.
    \* @type: Int -> Int;
    Faulty,
    \* For each roster, those that an approved change may put in its place.
    \* @type: Int -> Set(Int);
    Successors,
    \* What tells rival blocks apart.
    \* @type: Set(Int);
    Data

VARIABLES
    \* @type: Int -> Seq($block);
    ledger,
    \* The roster that a node acts under.
    \* @type: Int -> Int;
    roster,
    \* The blocks that its group has voted for in that epoch, by its copy of the log.
    \* @type: Int -> Set($block);
    log,
    \* Not 0 while it recovers from a lost store.
    \* @type: Int -> Int;
    nonce,
    \* Whether its group has since committed a fresh entry without it, which it holds.
    \* @type: Int -> Bool;
    refilled,
    \* The last nonce drawn. Real ones are random, and taken never to repeat.
    \* @type: Int;
    drawn,
    \* Every vote that an honest group has signed. The block binds its roster.
    \* @type: Set($signature);
    signed

crossingVars == <<ledger, roster, log, nonce, refilled, drawn, signed>>

NoChange == -1

\* Empty for an observer: a newcomer before its epoch, or one who has left.
GroupOf(n) == UNION {group \in Groups[roster[n]] : n \in group}

Mates(n) == {p \in GroupOf(n) : roster[p] = roster[n]}

\* @type: $block => Bool;
Certified(b) ==
    LET k == Cardinality(Groups[b.roster]) + Faulty[b.roster]
        signers == {s.group : s \in {each \in signed : each.block = b}}
    IN Cardinality(signers) + Faulty[b.roster] >= (k + (k - 1) \div 3 + 2) \div 2

-----------------------------------------------------------------------------
(* Inside an epoch *)

\* A change names the roster that it ends, so it cannot be used again. A block can carry only
\* nonces that have been drawn.
Proposals(n) ==
    [height : {Len(ledger[n]) + 1}, roster : {roster[n]},
     next : Successors[roster[n]] \cup {NoChange}, data : Data,
     nonces : SUBSET {nonce[p] : p \in {each \in Nodes : nonce[each] # 0}}]

\* A majority that is not recovering elects n and commits its log, with these votes added. The
\* votes are signed, and the recovering members who took the log too are refilled.
\* @type: (Int, Set(Int), Set($block)) => Bool;
Commit(n, members, votes) ==
    LET voters == {p \in members : nonce[p] = 0}
    IN /\ n \in voters /\ 2 * Cardinality(voters) > Cardinality(GroupOf(n))
       /\ \A p \in voters : log[p] \subseteq log[n]
       /\ \A a \in log[n], b \in votes : a.height < b.height
       /\ log' = [p \in Nodes |-> IF p \in members THEN log[n] \cup votes ELSE log[p]]
       /\ signed' = signed \cup {[group |-> GroupOf(n), block |-> b] : b \in votes}
       /\ refilled' = [p \in Nodes |-> refilled[p] \/ p \in members \ voters]
       /\ UNCHANGED <<ledger, roster, nonce, drawn>>

\* @type: (Int, $block) => Bool;
Extend(n, b) ==
    /\ b.height = Len(ledger[n]) + 1 /\ b.roster = roster[n] /\ Certified(b)
    /\ ledger' = [ledger EXCEPT ![n] = Append(@, b)]

\* @type: (Int, $block) => Bool;
Finalize(n, b) ==
    /\ b.next = NoChange /\ Extend(n, b)
    /\ UNCHANGED <<roster, log, nonce, refilled, drawn, signed>>

-----------------------------------------------------------------------------
(* Between epochs *)

StartAfresh(n) ==
    /\ log' = [log EXCEPT ![n] = {}]
    /\ refilled' = [refilled EXCEPT ![n] = FALSE]

\* A node that replays the crossing may have voted beyond it before it lost its store.
NonceAfterCrossing(n) == nonce[n]

\* One write stores the epoch's last block and leaves the epoch.
\* @type: (Int, $block) => Bool;
Cross(n, b) ==
    /\ b.next # NoChange /\ Extend(n, b)
    /\ roster' = [roster EXCEPT ![n] = b.next]
    /\ StartAfresh(n)
    /\ nonce' = [nonce EXCEPT ![n] = NonceAfterCrossing(n)]
    /\ UNCHANGED <<drawn, signed>>

\* It starts again from the genesis, and knows that it has lost something.
Recover(n) ==
    /\ ledger' = [ledger EXCEPT ![n] = <<>>]
    /\ roster' = [roster EXCEPT ![n] = 0]
    /\ StartAfresh(n)
    /\ drawn' = drawn + 1
    /\ nonce' = [nonce EXCEPT ![n] = drawn + 1]
    /\ UNCHANGED signed

\* The block was made after the store was lost. So no later epoch had begun by then, and whatever
\* the node has forgotten, it did in this epoch or before.
NonceIsFinal(n) ==
    \E h \in DOMAIN ledger[n] : ledger[n][h].roster = roster[n] /\ nonce[n] \in ledger[n][h].nonces

HandleRefilled(n) ==
    /\ refilled[n] /\ NonceIsFinal(n)
    /\ nonce' = [nonce EXCEPT ![n] = 0]
    /\ refilled' = [refilled EXCEPT ![n] = FALSE]
    /\ UNCHANGED <<ledger, roster, log, drawn, signed>>

-----------------------------------------------------------------------------

CrossingInit ==
    /\ ledger = [n \in Nodes |-> <<>>]
    /\ roster = [n \in Nodes |-> 0]
    /\ log = [n \in Nodes |-> {}]
    /\ nonce = [n \in Nodes |-> 0]
    /\ refilled = [n \in Nodes |-> FALSE]
    /\ drawn = 0
    /\ signed = {}

CrossingNext ==
    \E n \in Nodes :
        \/ \E members \in SUBSET Mates(n) :
            Commit(n, members, {}) \/ \E b \in Proposals(n) : Commit(n, members, {b})
        \/ \E s \in signed : Finalize(n, s.block) \/ Cross(n, s.block)
        \/ Recover(n) \/ HandleRefilled(n)

-----------------------------------------------------------------------------
(* What must hold while each roster has at most f Byzantine groups *)

Agreement ==
    \A m, n \in Nodes : \A h \in DOMAIN ledger[m] \cap DOMAIN ledger[n] : ledger[m][h] = ledger[n][h]

\* A client that checks a receipt cannot know that the receipt's epoch has ended. So certificates
\* must agree whichever rosters made them.
CertificatesAgree ==
    \A s, t \in signed :
        s.block.height = t.block.height /\ Certified(s.block) /\ Certified(t.block)
            => s.block = t.block

OneVotePerHeight ==
    \A s, t \in signed :
        s.group = t.group /\ s.block.roster = t.block.roster /\ s.block.height = t.block.height
            => s = t
=============================================================================
