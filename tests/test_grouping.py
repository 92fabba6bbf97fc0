"""Items that wait to be dealt with together."""

from livetomo.core.grouping import Waiting


def test_they_keep_their_order_and_only_those_of_one_form_are_joined():
    waiting = Waiting(limit=4)
    for word in ("a", "b", "C", "d"):
        waiting.add(word, form=word.isupper(), size=1)
    assert not waiting.is_full
    waiting.add("e", form=False, size=1)
    assert waiting.is_full
    assert waiting.take() == [["a", "b"], ["C"], ["d", "e"]]
    assert (waiting.is_full, waiting.take()) == (False, [])
