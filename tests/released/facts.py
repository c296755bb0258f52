"""Describes the public surface as sets of one-line facts, so that whatever a change takes away is a set difference."""

import itertools
import json
import re
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yaml

Json = dict[str, Any]
RECORDED = Path(__file__).with_name("surface")
# Such a fact binds the user and not Cloister, so it may be dropped but not added.
REQUIRED = " is required"


def recorded(part: str) -> set[str]:
    return set((RECORDED / f"{part}.txt").read_text().splitlines())


def breaches(part: str, current: set[str]) -> list[str]:
    """What was released and is gone, and what a released command or object now requires."""
    released = recorded(part)
    gone = [f"gone: {fact}" for fact in released - current if not fact.endswith(REQUIRED)]
    demands = (fact for fact in current - released if fact.endswith(REQUIRED))
    return sorted(gone + [f"new: {fact}" for fact in demands if fact.rpartition(" > ")[0] in released])


def of_schema(path: str, schema: Json | bool, root: Json, is_output: bool = False, within: str = "") -> Iterator[str]:
    """Follows references, so that a type may be renamed or moved."""
    yield path
    if isinstance(schema, bool):
        return
    if (reference := schema.get("$ref")) and f"<{reference}>" not in within:
        target = root
        for name in reference.split("/")[1:]:
            target = target[name]
        yield from of_schema(path, target, root, is_output, f"{within}<{reference}>")
    kinds = schema.get("type", [])
    for kind in [kinds] if isinstance(kinds, str) else kinds:
        if not (is_output and kind == "null"):
            yield f"{path} has the type {kind}"
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path} can be {json.dumps(value)}"
    if isinstance(schema.get("default"), str | int | float):
        yield f"{path} defaults to {json.dumps(schema['default'])}"
    for name in schema.get("required", []):
        yield f"{path} > {name}" + (" is always there" if is_output else REQUIRED)

    children = [(f"{path} > {name}", field) for name, field in schema.get("properties", {}).items()]
    children += [(f"{path} > *", schema[key]) for key in ("items", "additionalProperties") if schema.get(key)]
    children += [(path, part) for part in schema.get("allOf", [])]
    for child_path, child in children:
        yield from of_schema(child_path, child, root, is_output, within)
    for alternative in schema.get("anyOf", []) + schema.get("oneOf", []):
        # What one of several alternatives requires is not required of the whole.
        facts = of_schema(path, alternative, root, is_output, within)
        is_only_one = not schema.get("oneOf") and {"type": "null"} in schema["anyOf"]
        yield from (fact for fact in facts if is_only_one or not fact.endswith(REQUIRED))


def read_definitions(checkout: Path) -> list[Json]:
    documents = (yaml.safe_load(path.read_text()) for path in sorted(checkout.glob("crds/*.yaml")))
    return [document for document in documents if document["kind"] == "CustomResourceDefinition"]


def of_kinds(definitions: list[Json]) -> set[str]:
    facts: set[str] = set()
    for spec in (definition["spec"] for definition in definitions):
        names = spec["names"]
        for version in (version for version in spec["versions"] if version["served"]):
            kind = f"{spec['group']}/{version['name']} {names['kind']}"
            aliases = [names["plural"], *names.get("shortNames", []), *names.get("categories", [])]
            facts |= {f"{kind} is {spec['scope']}", *(f"{kind} answers to {alias}" for alias in aliases)}
            facts |= set(of_schema(kind, version["schema"]["openAPIV3Schema"], {}))
    return facts


def read_values_schema(checkout: Path) -> Json:
    schema: Json = json.loads((checkout / "charts/cloister/values.schema.json").read_text())
    return schema


def of_values(schema: Json) -> set[str]:
    return set(of_schema("values", schema, schema))


def of_routes(document: Json) -> set[str]:
    facts: set[str] = set()
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            facts.add(route)
            if operation.get("security") == []:
                facts.add(f"{route} needs no login")
            for parameter in operation.get("parameters", []):
                if parameter["in"] == "query":
                    name = f"{route} > ?{parameter['name']}"
                    facts |= set(of_schema(name, parameter["schema"], document))
                    facts |= {name + REQUIRED} if parameter.get("required") else set()
            for media_type, body in operation.get("requestBody", {}).get("content", {}).items():
                facts |= set(of_schema(f"{route} takes {media_type}", body.get("schema", {}), document))
            for media_type, body in operation["responses"]["200"]["content"].items():
                facts |= set(of_schema(f"{route} gives {media_type}", body.get("schema", {}), document, True))
            # Every route fails with the same body.
            for body in operation["responses"]["default"]["content"].values():
                facts |= set(of_schema("A failure", body["schema"], document, True))
    return facts


def help_of(program: Path) -> Callable[[list[str]], str]:
    def read(words: list[str]) -> str:
        return subprocess.run([program, *words, "-h"], env={}, check=True, capture_output=True, text=True).stdout

    return read


def of_commands(read_help: Callable[[list[str]], str], *words: str) -> set[str]:
    """From the short help of a command and of all those below it."""
    command, text = " ".join(["cloister", *words]), read_help(list(words))
    facts = {command}
    usage = re.findall(r"^Usage: (.*)", text, re.MULTILINE)[0]
    facts |= {f"{command} > {flag}{REQUIRED}" for flag in re.findall(r" (--[\w-]+) <", usage)}
    positions = itertools.count(1)
    # An entry's description may go on in lines that are indented further.
    for heading, entries in re.findall(r"^(\w.*):\n((?: .*\n|\n(?= ))+)", text, re.MULTILINE):
        for entry in re.findall(r"^ {2,6}(\S.*(?:\n {7,}.*)*)", entries, re.MULTILINE):
            if option := re.match(r"(?:(-\w), )?(--[\w-]+)(\.\.\.)?( <|\[=| \[)?", entry):
                name = f"{command} > {option[2]}"
                facts.add(f"{name} takes {'a' if option[4] else 'no'} value")
                facts |= {f"{name} is also {option[1]}"} if option[1] else set()
            elif entry.startswith(("<", "[")):
                name = f"{command} > argument {next(positions)}"
                facts |= {name + REQUIRED} if entry.startswith("<") else set()
                facts |= {f"{name} can be repeated"} if entry.split()[0].endswith("...") else set()
            else:
                if heading.lower().endswith("commands") and (word := entry.split()[0]) != "help":
                    facts |= of_commands(read_help, *words, word)
                continue
            facts.add(name)
            for values in re.findall(r"\[possible values: ([^]]*)]", entry):
                facts |= {f"{name} can be {value}" for value in re.split(r",\s+", values)}
            facts |= {f"{name} is also ${variable}" for variable in re.findall(r"\[env: (\w+)", entry)}
    return facts


def read_source(checkout: Path) -> str:
    """The Rust source without its tests and comments, in which a name could outlive its use."""
    files = (
        path for path in checkout.glob("operator/*/src/**/*.rs") if not {"tests", "tests.rs"} & set(path.parts[-2:])
    )
    source = "\n".join(path.read_text() for path in files)
    source = re.sub(r"^#\[(?:cfg\(test\)|test)]\n(?:#.*\n)*[^\n;]*\{\n(?s:.*?)^}", "", source, flags=re.MULTILINE)
    return re.sub(r"^\s*//.*", "", source, flags=re.MULTILINE)


def of_variables(source: str) -> set[str]:
    """Every string that could name one. The recorded ones are those that do."""
    return set(re.findall(r'"([A-Z][A-Z0-9_]+|[a-z]+_proxy)"', source))


def of_reasons(source: str) -> set[str]:
    """Every string or variant that could be a condition's type or reason, or an event's reason."""
    names = re.findall(r'"([A-Z][A-Za-z]+)"|(?:Reason|Condition)\w*::([A-Z]\w+)', source)
    return {string or variant for string, variant in names}
