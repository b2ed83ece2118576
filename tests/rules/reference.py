"""The manual's rules worked out by brute force, with sets of requests. It shares no code with wsgisec.

A rule is a dictionary of its keys.
"""

from functools import cache
from itertools import product

UUID = "0a0a0a0a-0a0a-4a0a-8a0a-0a0a0a0a0a0a"
FITS = {"{int}": {"7", "8"}, "{uuid}": {UUID}}
#: One segment deeper than any generated rule, with one word and one method that no rule names.
WORDS = ("a", "b", "7", "8", UUID, "other")
PATHS = [path for depth in range(4) for path in product(WORDS, repeat=depth)]
METHODS = ("GET", "HEAD", "POST", "PUT")


def parts(path):
    """Placeholders lose their names: ``{n:int}`` is ``{int}``, and ``{n}`` is ``{}``."""
    words = [word for word in path.split("/") if word not in ("", "**")]
    return tuple("{" + word.partition(":")[2].rstrip("}") + "}" if "{" in word else word for word in words)


def fits(part, word):
    return part in ("{}", word) or word in FITS.get(part, ())


def methods_of(rule):
    named = rule.get("methods", METHODS)
    return frozenset([*named, "HEAD"] if "GET" in named else named)


@cache
def requests(pattern, beneath, methods):
    deep_enough = [p for p in PATHS if len(p) == len(pattern) or (beneath and len(p) > len(pattern))]
    return frozenset(product(methods, (p for p in deep_enough if all(map(fits, pattern, p)))))


def opened(rule):
    return requests(parts(rule["path"]), rule["path"].endswith("**"), methods_of(rule))


def restricted(rule):
    return requests(parts(rule["path"]), not rule.get("exact"), methods_of(rule))


def admitted(rule):
    return restricted(rule) if "require" in rule else opened(rule)


def overrides(rule, guard):
    named = "overrides" in rule and parts(rule["overrides"]) == parts(guard["path"])
    return named and "require" in guard and restricted(guard) > admitted(rule)


def stops_start_up(rules):
    guards = [rule for rule in rules if "require" in rule]
    public = [opened(rule) for rule in rules if "public" in rule]
    if any(restricted(guard) in public for guard in guards):
        return True
    for rule in rules:
        named = [guard for guard in guards if overrides(rule, guard)]
        if "overrides" in rule and not named:
            return True
        if "report_only" in rule and any("report_only" not in guard for guard in named):
            return True
        for guard in guards if "allow" in rule and "overrides" not in rule else ():
            holes = [hole for hole in public if hole < restricted(guard)]
            holes += [admitted(other) for other in rules if overrides(other, guard)]
            if opened(rule) <= restricted(guard) and not any(hole & opened(rule) for hole in holes):
                return True
    return False


def outcome(rules, method, path, subjects):
    """``allowed``, ``refused`` or ``malformed``, for a caller who is all of ``subjects``."""
    rules_here = [rule for rule in rules if method in methods_of(rule)]
    readings = [path] + [path[:index] for index, word in enumerate(path) if word == "@@"]

    def fits_somehow(part, word):
        return fits(part, word) or word == "@@" + part

    def is_named(index):
        patterns = (parts(rule["path"]) for rule in rules)
        return any(
            p[index:][:1] == (path[index],) and all(map(fits_somehow, p[:index], path)) for p in patterns
        )

    def fits_but_for_type(index, part, word):
        return fits_somehow(part, word) or (part in FITS and not is_named(index))

    def restricts(rule, fit):
        pattern = parts(rule["path"])
        return any(
            (len(reading) == len(pattern) or (len(reading) > len(pattern) and not rule.get("exact")))
            and all(map(fit, range(len(pattern)), pattern, reading))
            for reading in readings
        )

    def holds(rule):
        return restricts(rule, lambda index, part, word: fits_somehow(part, word))

    def plainly(rule, beneath):
        pattern = parts(rule["path"])
        reaches = len(path) == len(pattern) or (beneath and len(path) > len(pattern))
        return reaches and all(map(fits, pattern, path))

    def opens(rule):
        return plainly(rule, rule["path"].endswith("**"))

    def passes(rule, key):
        return "report_only" in rule or subjects.isdisjoint(rule[key]) == (key == "deny")

    def invites(rule):
        return opens(rule) and ("public" in rule or ("allow" in rule and passes(rule, "allow")))

    def requires(rule):
        return "require" in rule and holds(rule) and not any(silences(other, rule) for other in rules_here)

    def silences(rule, guard):
        if "public" in rule and opens(rule) and restricted(guard) > opened(rule):
            return True
        if not overrides(rule, guard):
            return False
        return invites(rule) or (plainly(rule, not rule.get("exact")) and requires(rule))

    for rule in rules_here:
        enforced = rule.keys() & {"require", "deny"} and "report_only" not in rule
        if enforced and restricts(rule, fits_but_for_type) and not holds(rule):
            return "malformed"
    votes = [passes(rule, "require") for rule in rules_here if requires(rule)]
    votes += [False for rule in rules_here if "deny" in rule and holds(rule) and not passes(rule, "deny")]
    votes += [True for rule in rules_here if invites(rule)]
    return "allowed" if votes and all(votes) else "refused"
