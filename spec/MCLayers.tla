------------------------------ MODULE MCLayers ------------------------------
(***************************************************************************)
(* Both layers at once: every honest seat is a whole group of GroupSeat,   *)
(* and a certificate is made of the votes that leaders have signed. No     *)
(* seat's state is assumed, and Seat's actions play no part.               *)
(*                                                                         *)
(* GroupSeat's variables hold the group whose turn it is, and `resting`    *)
(* holds the others. There is one height, and every block is valid. The    *)
(* states are too many to visit, so TLC makes random runs.                 *)
(***************************************************************************)
EXTENDS GroupSeat, MCGroup, Pacing

\* @typeAlias: group = { term: Int -> Int, votedFor: Int -> Int, log: Int -> Seq($entry),
\*     snapshot: Int -> Int, nonce: Int -> Int, commit: Int -> Int, role: Int -> Str,
\*     votes: Int -> Set(Int), acknowledged: Int -> (Int -> Int), refill: Int -> (Int -> $refill),
\*     messages: Set($message), reign: Int -> $reign, drawn: Int, memory: Int -> $memory,
\*     applied: Int -> Int, signed: Set($signature), memories: Seq($memory) };
MCLayersTypes == TRUE

CONSTANTS
    \* The last Faulty of the K seats are Byzantine, and have signed everything.
    \* @type: Int;
    K,
    \* @type: Int;
    Faulty,
    \* @type: Int;
    MaxView

ASSUME Faulty \in 0..(K - 1)
ASSUME MaxView \in 0..8

VARIABLES
    \* @type: Int;
    turn,
    \* @type: Int -> $group;
    resting

Honest == 0..(K - Faulty - 1)
Views == 0..MaxView
Blocks == {1, 2}
Quorum == (K + (K - 1) \div 3 + 2) \div 2

\* An entry's digits are its kind, its view, its block, and one more than its certificate's view.
MCData ==
    {1000 + 100 * v : v \in Views} \cup {3000 + 100 * v + 10 * b : v \in Views, b \in Blocks}
        \cup {2000 + 100 * v + 10 * b + c : v \in Views, b \in Blocks, c \in Views}

\* @type: Int -> $order;
MCMeaning ==
    [d \in MCData |-> [kind |-> IF d < 2000 THEN "EnterView" ELSE IF d < 3000 THEN "Prepare" ELSE "Lock",
                       height |-> 1, view |-> (d \div 100) % 10, block |-> (d \div 10) % 10,
                       certified |-> (d % 10) - 1]]

\* @type: $group;
Whole ==
    [term |-> term, votedFor |-> votedFor, log |-> log, snapshot |-> snapshot, nonce |-> nonce,
     commit |-> commit, role |-> role, votes |-> votes, acknowledged |-> acknowledged,
     refill |-> refill, messages |-> messages, reign |-> reign, drawn |-> drawn, memory |-> memory,
     applied |-> applied, signed |-> signed, memories |-> memories]

Pass(g) ==
    LET s == resting[g] IN
    /\ turn' = g /\ resting' = [resting EXCEPT ![turn] = Whole]
    /\ term' = s.term /\ votedFor' = s.votedFor /\ log' = s.log /\ snapshot' = s.snapshot
    /\ nonce' = s.nonce /\ commit' = s.commit /\ role' = s.role /\ votes' = s.votes
    /\ acknowledged' = s.acknowledged /\ refill' = s.refill /\ messages' = s.messages
    /\ reign' = s.reign /\ drawn' = s.drawn /\ memory' = s.memory /\ applied' = s.applied
    /\ signed' = s.signed /\ memories' = s.memories

SignedBy(g) == IF g = turn THEN signed ELSE resting[g].signed

Certified(phase, v, b) ==
    Cardinality({g \in Honest : [phase |-> phase, view |-> v, block |-> b] \in SignedBy(g)})
        + Faulty >= Quorum

\* A leader checks certificates before it logs an entry. The rest only spares the search entries
\* that the leader's own copy would refuse, and views that are left without a vote.
\* @type: ($memory, $order) => Bool;
IsWorthLogging(s, e) ==
    /\ After(s, e) # s
    /\ CASE e.kind = "Lock" -> Certified("prepare", e.view, e.block)
         [] e.kind = "Prepare" -> e.certified = -1 \/ Certified("prepare", e.certified, e.block)
         [] OTHER -> s.vote # NoBlock /\ e.view = s.view + 1

StandsLate(n) == term[n] < MaxTerm /\ (term[n] = 0 \/ OnBeat) /\ Candidates(term[n] + 1) = {}

\* @type: Int => Bool;
NoRoom(n) == FALSE

Logs ==
    \E n \in Leaders, d \in Data :
        /\ ~AwaitsCount /\ commit[n] = LastIndex(n) /\ IsWorthLogging(memory[n], Meaning[d])
        /\ AppendEntry(n, d)

Behind == {n \in Members : applied[n] < Settled(n)}
Unsigned(n) == IF role[n] = "leader" THEN VotesIn(memory[n]) \ signed ELSE {}

Acts ==
    IF \E n \in Members : Unsigned(n) # {} THEN \E n \in Members : \E v \in Unsigned(n) : SendVote(n, v)
    ELSE IF Behind # {} THEN \E n \in Behind : Apply(n) \/ Restore(n)
    ELSE ((MCWork \/ Logs) /\ Unseen) \/ \E n \in Members : OnBeat /\ MCStart(n) /\ Reloads(n)

LayersInit == GroupSeatInit /\ OnBeat /\ turn = 0 /\ resting = [g \in Honest |-> Whole]

\* One action, so that TLC picks evenly among the steps that change something.
LayersNext ==
    /\ \/ Acts /\ UNCHANGED <<turn, resting>> /\ Whole' # Whole
       \/ Behind = {} /\ ~AwaitsCount /\ Pass((turn + 1) % (K - Faulty))
    /\ Beats

-----------------------------------------------------------------------------

Final == {b \in Blocks : \E v \in Views : Certified("commit", v, b)}

CertificatesAgree == Cardinality(Final) <= 1

SignsOncePerView == \A v, w \in signed : v.phase = w.phase /\ v.view = w.view => v = w

\* The invariants would be idle if these states could not be reached.
FinalInLaterView == \E v \in Views \ {0}, b \in Blocks : Certified("commit", v, b)

FinalAfterLostStore == Final # {} /\ Readmitted /\ \E n \in Leaders : term[n] > 1

\* A broken rule.
\* @type: ($memory, $order) => Bool;
PreparesDespiteLock(s, e) == IsNow(s, e) /\ s.vote = NoBlock
=============================================================================
