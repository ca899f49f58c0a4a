"""A fitted law as a file."""

from phqueue.common.display import as_json
from phqueue.data.fitting import Fit


def law_text(fit: Fit) -> str:
    """The law as TOML: a table of its own, which a model file can paste or name."""
    table = fit.law.to_dict()
    lines = [f"# {fit.as_table().title}", *(f"{key} = {as_json(value)}" for key, value in table.items())]
    return "\n".join(lines).replace("[[", "[\n    [").replace("], [", "],\n    [").replace("]]", "],\n]") + "\n"
