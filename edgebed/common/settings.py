"""The base of every table in a scenario: strict, frozen, and with errors that name the key."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, PlainSerializer, ValidationError

from edgebed.common.errors import BadKey, suggest
from edgebed.common.units import BITS_PER_SECOND, BYTES, MILLISECONDS, PER_SECOND, SHARE

_T = TypeVar("_T", bound="Settings")


def _above_zero(amount: float) -> float:
    if amount <= 0:
        raise ValueError("must be above zero")
    return amount


def _whole_bytes(value: object) -> int:
    return round(BYTES.read(value))


def _at_most_all(share: float) -> float:
    if share > 1:
        raise ValueError("is above 100%. Lower it")
    return share


_POSITIVE = AfterValidator(_above_zero)
Milliseconds = Annotated[float, BeforeValidator(MILLISECONDS.read), PlainSerializer(MILLISECONDS.write)]
Bytes = Annotated[int, BeforeValidator(_whole_bytes), _POSITIVE, PlainSerializer(BYTES.write)]
BitRate = Annotated[float, BeforeValidator(BITS_PER_SECOND.read), _POSITIVE, PlainSerializer(BITS_PER_SECOND.write)]
RequestRate = Annotated[float, BeforeValidator(PER_SECOND.read), _POSITIVE, PlainSerializer(PER_SECOND.write)]
Share = Annotated[float, BeforeValidator(SHARE.read), AfterValidator(_at_most_all), PlainSerializer(SHARE.write)]


class Settings(BaseModel):
    """The base class of every table in a scenario. It refuses unknown keys and wrong types, and is frozen."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    other_spellings: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def read(cls: type[_T], table: object, key: str) -> _T:
        """Checks the table found at `key`."""
        table = dict(as_table(table, key))
        for other, usual in cls.other_spellings.items():
            if other in table:
                if usual in table:
                    raise BadKey(f"{key}.{other}", f"is another spelling of {usual}, which is also set. Keep one.")
                table[usual] = table.pop(other)
        for name, value in table.items():
            if name not in cls.model_fields:
                raise BadKey(f"{key}.{name}", f"unknown key. {suggest(name, cls.known_keys())}")
            annotation = cls.model_fields[name].annotation
            for inner in (annotation, *get_args(annotation)):
                if isinstance(inner, type(BaseModel)) and issubclass(inner, Settings):
                    table[name] = inner.read(value, f"{key}.{name}")
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise cls._explain(error, key) from None

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *cls.other_spellings]

    def table(self) -> dict[str, Any]:
        """Returns what `read` takes to give these settings again."""
        return {name: value for name, value in self.model_dump(exclude_none=True).items() if value != {}}

    @classmethod
    def _explain(cls, error: ValidationError, key: str) -> BadKey:
        fault = error.errors()[0]
        where = ".".join([key, *map(str, fault["loc"])])
        if fault["type"] == "missing":
            name = str(fault["loc"][0])
            examples = cls.model_fields[name].examples
            return BadKey(where, f"is missing. Add {name}" + (f" = {examples[0]}" if examples else "."))
        if fault["type"] == "value_error":
            return BadKey(where, fault["msg"].removeprefix("Value error, ") + ".")
        expected = fault["msg"].removeprefix("Input ").replace("a valid integer", "a whole number")
        return BadKey(where, f"{expected}, not {fault['input']!r}.")


def as_table(value: object, key: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise BadKey(key, f"should be a table, not {value!r}. Write [{key}] with its keys below it.")
    return value


def kind_of(table: object, key: str, kinds: Mapping[str, type[_T]]) -> type[_T]:
    """Returns the settings class that the table's `kind` names. The first of `kinds` is the default."""
    kind = as_table(table, key).get("kind", next(iter(kinds)))
    if not isinstance(kind, str) or kind not in kinds:
        raise BadKey(f"{key}.kind", f"unknown kind {kind!r}. {suggest(str(kind), kinds)}")
    return kinds[kind]
