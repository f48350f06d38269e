"""Classes as a user names them, before any image is known."""


class ClassWords(tuple[str, ...]):
    """Numbers, names or colours, each of which names a class."""

    many = True  # else the option takes one class
    reserved: tuple[str, ...] = ()  # words that the operator takes as they are

    @classmethod
    def parse(cls, text: str, many: bool = True, reserved: tuple[str, ...] = ()) -> "ClassWords":
        words = cls(split_list(text))
        words.many, words.reserved = many, reserved
        return words

    @property
    def has_colour(self) -> bool:
        return any(word.startswith("#") for word in self)


def split_list(text: str) -> tuple[str, ...]:
    parts = tuple(part.strip() for part in text.split(","))
    if not all(parts):
        raise ValueError(f"{text!r} has an empty item; write a list as 1,2,3")
    return parts
