"""The edits that are tried: cosmic-ray's own, and three of ours that take a guard out."""

import parso
from cosmic_ray.operators.operator import Operator
from cosmic_ray.operators.provider import OperatorProvider

# Of its seven replacements for each comparison and eleven for each sum, the nearest is the hardest
# to notice: a test that sees `<` become `<=` and sees the comparison taken out sees the others.
_CHOSEN = (
    "ReplaceComparisonOperator_Lt_LtE",
    "ReplaceComparisonOperator_LtE_Lt",
    "ReplaceComparisonOperator_Gt_GtE",
    "ReplaceComparisonOperator_GtE_Gt",
    "ReplaceComparisonOperator_Eq_NotEq",
    "ReplaceComparisonOperator_NotEq_Eq",
    "ReplaceBinaryOperator_Add_Sub",
    "ReplaceBinaryOperator_Sub_Add",
    "ReplaceTrueWithFalse",
    "ReplaceFalseWithTrue",
    "ReplaceBreakWithContinue",
    "ZeroIterationForLoop",
)


class _Removal(Operator):
    """Replaces one of a node's `parts` with a word."""

    def parts(self, node):
        """Each as its parent, its place there, and the word."""
        raise NotImplementedError

    def mutation_positions(self, node):
        for parent, at, _ in self.parts(node):
            yield parent.children[at].start_pos, parent.children[at].end_pos

    def mutate(self, node, index):
        parent, at, word = list(self.parts(node))[index]
        prefix = parent.children[at].get_first_leaf().prefix
        parent.children[at] = parso.python.tree.Name(word, (0, 0), prefix or " ")
        return node

    @classmethod
    def examples(cls):
        return ()


class DropClause(_Removal):
    """`a and b` becomes `a and True`; `(a, b) == (c, d)` compares one pair less."""

    def parts(self, node):
        if node.type in ("and_test", "or_test"):
            for at in range(0, len(node.children), 2):
                yield node, at, str(node.type == "and_test")

    def mutation_positions(self, node):
        yield from super().mutation_positions(node)
        for _ in self._pairs(node):
            yield node.start_pos, node.end_pos

    def mutate(self, node, index):
        if node.type != "comparison":
            return super().mutate(node, index)
        at = self._pairs(node)[index]
        for side in node.children[::2]:
            side.children[1].children[at] = parso.python.tree.Name("None", (0, 0), " ")
        return node

    @staticmethod
    def _pairs(node):
        is_of_tuples = node.type == "comparison" and all(
            side.type == "atom" and side.children[1].type == "testlist_comp"
            for side in node.children[::2]
        )
        return range(0, len(node.children[0].children[1].children), 2) if is_of_tuples else ()


class FixCondition(_Removal):
    """An `if` is always taken, or never."""

    def parts(self, node):
        if node.type in ("if_stmt", "comp_if", "test"):
            for at, child in enumerate(node.children):
                if child.type == "keyword" and child.value in ("if", "elif"):
                    yield node, at + 1, "True"
                    yield node, at + 1, "False"


class DropEffect(_Removal):
    """A call that stands alone, an assignment to an attribute or a `del` is left out."""

    def parts(self, node):
        if node.type == "simple_stmt":
            first = node.children[0]
            is_store = first.type == "expr_stmt" and first.children[0].type == "atom_expr"
            if is_store or first.type in ("atom_expr", "del_stmt"):
                yield node, 0, "pass"


def operators():
    provider = OperatorProvider()
    return [*(provider[name]() for name in _CHOSEN), DropClause(), FixCondition(), DropEffect()]
