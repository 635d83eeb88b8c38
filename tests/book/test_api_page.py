"""book/reference/api.md is what book/api.py writes, and that renders every kind of section."""

import re
from dataclasses import dataclass

import api


def test_the_page_is_up_to_date():
    assert api.PAGE.read_text("utf-8") == api.render(), "run: python book/api.py"


def test_each_public_name_has_one_heading():
    headings = re.findall(r"^### `([\w.]+)`$", api.PAGE.read_text("utf-8"), re.MULTILINE)
    assert headings == api.NAMES
    assert len(set(headings)) == len(headings)


def double(x: float, *, times: int = 1) -> float:
    """Double a number.

    Parameters
    ----------
    x : float
        The number.

        It may be negative.
    times : int, optional
        How often.

    Returns
    -------
    float
        The result.

    See Also
    --------
    eccbook.fit : Harder.

    Examples
    --------
    >>> double(2)
    4

    Or twice:

    >>> double(2, times=2)  # doctest: +SKIP
    8
    """


DOUBLE = """\
### `tools.double`

```text
double(x, *, times=1)
```

Double a number.

**Parameters**

- `x` (*float*): The number.

  It may be negative.
- `times` (*int, optional*): How often.

**Returns**

- *float*: The result.

**See also**

- [`fit`](#eccbook.fit): Harder.

**Examples**

```python
double(2)
# 4

# Or twice:
double(2, times=2)
# 8
```"""


def test_a_function_in_numpy_style():
    assert "\n\n".join(api.entry("tools.double", double)) == DOUBLE


@dataclass
class Box:
    """A box.

    Attributes
    ----------
    width : float
        In metres.
    """

    width: float
    height: float
    """Of the lid."""

    @property
    def area(self):
        """Of one side."""

    def open(self, gently=True):
        """Lift the lid."""

    def _paint(self):
        """Not public."""


BOX = """\
### `tools.Box`

```text
Box(width, height)
```

A box.

**Attributes**

- `width` (*float*): In metres.
- `height`: Of the lid.
- `area`: Of one side.

#### `Box.open`

```text
open(gently=True)
```

Lift the lid."""


def test_a_class_lists_each_public_member_once(monkeypatch):
    monkeypatch.setattr(api, "ALL_PUBLIC", {"Box"})
    assert "\n\n".join(api.entry("tools.Box", Box)) == BOX
