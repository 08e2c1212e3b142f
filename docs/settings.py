"""Bring the reference of settings, in docs/reference/settings/, up to date with the code.

python docs/settings.py

The code gives the models, their settings, what each takes, its default, and the priors. The pages
keep their prose, the order of their rows and each row's meaning, which for a new setting starts as
its description in the code.
"""

import inspect
import re
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from fishbayes.inference.registry import MODELS, model_class
from fishbayes.io import Settings
from fishbayes.management.projection_settings import ProjectionSettings
from fishbayes.management.status_settings import StatusSettings
from fishbayes.page.wording import number
from fishbayes.priors import read_priors
from fishbayes.replacement.inputs import RobustSettings

FOLDER = Path(__file__).resolve().parent / "reference/settings"
INDEX = FOLDER.with_suffix(".md")
#: The pages that are not a model's.
OTHERS = {"status": StatusSettings, "projection": ProjectionSettings}
#: The settings of a model whose page also has those of its classical method.
WITH_CLASSICAL = {"replacement-ratio": RobustSettings}
SETTINGS = "| setting | takes | default | meaning |\n|---|---|---|---|\n"
PRIORS = "| prior | distribution | 90% lies in | reason |\n|---|---|---|---|\n"
MODEL_LIST = "| model | class | default priors |\n|---|---|---|\n"
ROWS = r"((?:\|.*\n)*)"
BOUNDS = {"gt": "above", "ge": "from", "lt": "below", "le": "up to"}
NEW_PAGE = """# Settings of the {kind} model

These are keywords of `{name}`, and entries of a spec's `[settings]`.

{settings}
## Priors

{priors}"""


def row(*cells):
    return f"| {' | '.join(cells)} |\n".replace("|  |", "| |").replace("|  |", "| |")


def parts(annotation):
    """The annotation and all that it is made of."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for inner in get_args(annotation):
            yield from parts(inner)


def fields(settings, prefix=""):
    """By name, with those of a table inside it as ``table.name`` or ``table.NAME.name``."""
    found = {}
    for name, field in settings.model_fields.items():
        name = prefix + (field.alias or name)
        found[name] = field
        inside = list(parts(field.annotation))
        for inner in inside:
            if inspect.isclass(inner) and not get_origin(inner) and issubclass(inner, Settings):
                origins = [*map(get_origin, inside)]
                if tuple not in origins:
                    found |= fields(inner, f"{name}.NAME." if dict in origins else f"{name}.")
    return found


def takes(annotation, limits=()):
    """In words; blank where a validator, and not the type, says what is allowed."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return takes(inner[0], [*limits, *inner[1:]])
    if origin in (Union, UnionType):
        each = [takes(one, limits) for one in inner if one is not NoneType]
        return " or ".join(each) if all(each) else ""
    if origin is Literal:
        return ", ".join(f"`{choice}`" for choice in inner)
    if origin is tuple and get_origin(inner[0]) is Literal:
        return f"any of {takes(inner[0])}"
    if annotation is bool:
        return "true or false"
    limits = [x for one in limits for x in (one.metadata if isinstance(one, FieldInfo) else [one])]
    ends = [
        f"{word} {getattr(limit, key):,.10g}"
        for key, word in BOUNDS.items()
        for limit in limits
        if hasattr(limit, key)
    ]
    return ", ".join(ends) if annotation in (int, float) else ""


def default(field, written):
    """The page's words hold where the code has no value, or where they begin with its value."""
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, Settings) or value in (None, (), {}, ""):
        return written
    shown = ", ".join(map(_shown, value if isinstance(value, tuple) else [value]))
    return written if re.match(rf"{re.escape(shown)}(,? [a-z]|$)", written) else shown


def _shown(value):
    if isinstance(value, str):
        return f"`{value}`"
    return str(value).lower() if isinstance(value, bool) else f"{value:.10g}"


def described(owner):
    """The text under each name in a docstring's parameters."""
    entries = re.findall(r"^(\w.*?)(?: : .*)?\n((?: +\S.*\n?)+)", inspect.getdoc(owner) or "", re.M)
    return {
        name: " ".join(text.replace("``", "`").split()).removesuffix(".")
        for names, text in entries
        for name in names.split(", ")
    }


def with_settings(page, settings, owner):
    """Each table refreshed, without settings that have gone. New ones join the last table."""
    unlisted, in_code = fields(settings), described(owner)

    def line(name, allowed="", usual="", meaning=""):
        field = unlisted.pop(name)
        return row(
            f"`{name}`",
            takes(field.annotation, field.metadata) or allowed,
            default(field, usual),
            meaning or field.description or in_code.get(name, ""),
        )

    pieces = re.split(re.escape(SETTINGS) + ROWS, page)
    for at in range(1, len(pieces), 2):
        rows = [
            [cell.strip() for cell in each.split("|")[1:-1]] for each in pieces[at].splitlines()
        ]
        named = [(name.strip("`"), cells) for name, *cells in rows]
        kept = (line(name, *cells) for name, cells in named if name in unlisted)
        pieces[at] = SETTINGS + "".join(kept)
    pieces[-2] += "".join(line(name) for name in list(unlisted))
    return "".join(pieces)


def prior_rows(prior_set):
    for name, prior in read_priors(prior_set).items():
        stated = re.sub(r"Prior\.|(?<=\d)\.0\b", "", repr(prior)).replace("=", " ")
        ends = " to ".join(number(float(prior.quantile(p)), 2) for p in (0.05, 0.95))
        yield row(f"`{name}`", stated.replace("(", ": ").rstrip(")"), ends, prior.reason)


def with_rows(page, heading, rows):
    return re.sub(re.escape(heading) + ROWS, lambda _: heading + "".join(rows), page)


def pages():
    """What each page should hold, by its path."""
    made, listed = {}, []
    for kind in MODELS:
        model, path = model_class(kind), FOLDER / f"{kind}.md"
        page = NEW_PAGE.format(kind=kind, name=model.__name__, settings=SETTINGS, priors=PRIORS)
        page = path.read_text(encoding="utf-8") if path.exists() else page
        prior_set = model.inputs.design.prior_set
        page = with_settings(page, WITH_CLASSICAL.get(kind, model.inputs.settings), model)
        made[path] = with_rows(page, PRIORS, list(prior_rows(prior_set)))
        links = f"[{kind}](settings/{kind}.md)", f"[`{prior_set}`](../../priors/{prior_set}.toml)"
        listed.append(row(links[0], f"`{model.__name__}`", links[1]))
    for name, settings in OTHERS.items():
        path = FOLDER / f"{name}.md"
        made[path] = with_settings(path.read_text(encoding="utf-8"), settings, settings)
    return made | {INDEX: with_rows(INDEX.read_text(encoding="utf-8"), MODEL_LIST, listed)}


if __name__ == "__main__":
    for path, page in pages().items():
        path.write_text(page, encoding="utf-8")
        for name in re.findall(r"^\| (`\S+`) .*\| \|$", page, re.M):
            print(f"{path.name}: write the meaning of {name}")
