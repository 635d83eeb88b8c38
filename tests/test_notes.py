import pickle

from eccbook.notes import Note, about, has_kind, kind_of


def test_a_note_is_its_text_and_keeps_its_kind():
    note = about("HD 1", Note("not converged", "raise the effort"))
    sent = pickle.loads(pickle.dumps(note))
    assert sent == "HD 1: raise the effort"
    assert has_kind([sent], "not converged")
    assert not has_kind([sent], "another signal")


def test_plain_text_is_its_own_kind():
    assert kind_of("an old warning") == "an old warning"
