"""A command that loses no flag: one that is given twice is joined, or named in a warning."""

from typing import Any

from typer.core import TyperCommand

from firmwatt.jobs.declaration import COMPARE

_NAMED_VALUES = ("--set", "--need-kwh", "--deadline", "--period-peak-kw", "--waiting")  # as NAME=VALUE


class CarefulCommand(TyperCommand):
    def parse_args(self, context: Any, words: list[str]) -> list[str]:
        options = {flag: each for each in self.params for flag in each.opts if flag.startswith("--")}
        values_by_name: dict[str, list[str]] = {}
        remaining = iter(words)
        for word in remaining:
            flag, equals, value = word.partition("=")
            option: Any = options.get(flag)
            if option is None or option.is_flag:
                continue
            value = value if equals else next(remaining, "")
            if flag in _NAMED_VALUES:
                values_by_name.setdefault(f"{flag} {value.partition('=')[0].strip()}", []).append(value)
            elif not option.multiple:
                values_by_name.setdefault(option.opts[0], []).append(value)
        for name, values in values_by_name.items():
            if name == COMPARE.flag:
                words = [*words, f"{name}={','.join(values)}"] if len(values) > 1 else words
            elif len(set(values)) > 1:
                from firmwatt.cli.terminal import warn

                warn([f"{name} is given {len(values)} times, and only the last counts: {values[-1]}."])
        left = super().parse_args(context, words)
        for each in self.params:  # the parser's float would hide that nobody asked for it
            if isinstance(each.default, float) and each.opts[0] not in values_by_name:
                context.params[each.name] = each.default
        return left
