"""Pieces that messages about tables and models share."""

from collections.abc import Hashable, Sequence

from fiberwalk.messages import Option, Phrase

TABLE = Option("table")
ZEROS = Option("structural_zeros")
NONE = Phrase("None", shell="NA", r="NA")
TRUE = Phrase("True", shell="TRUE", r="TRUE")
FALSE = Phrase("False", shell="FALSE", r="FALSE")
FROM_ONE = Phrase(" (counting from 1)", r="")


def size_phrase(size: Sequence[int]) -> Phrase:
    """A shape or a corner: (3, 1) in Python, and 3x1 elsewhere."""
    crossed = "x".join(map(str, size))
    return Phrase(str(tuple(size)), shell=crossed, r=crossed)


def model_phrase(class_name: str, starts_sentence: bool = False) -> Phrase:
    """A model as each front end calls it."""
    words = "".join(f" {c.lower()}" if c.isupper() else c for c in class_name).split()
    article = "The" if starts_sentence else "the"
    return Phrase(class_name, shell=f"{article} {'-'.join(words)} model", r=f"{'_'.join(words)}()")


def quoted(label: Hashable) -> str:
    """A user's label, made short and safe to print."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    text = text if len(text) <= 50 else text[:47] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + '"'


def named(noun: str, labels: Sequence[Hashable], most: int = 6) -> str:
    """As in: column "a", or: columns "a", "b" and "c"."""
    words = [quoted(label) for label in labels[:most]]
    if len(labels) > most:
        words.append(f"{len(labels) - most:,} more")
    return (
        f"{noun} {words[0]}"
        if len(words) == 1
        else f"{noun}s {', '.join(words[:-1])} and {words[-1]}"
    )
