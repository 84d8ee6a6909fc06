import importlib
import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import tabular

CHECKOUT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(CHECKOUT).as_posix(): path
    for path in [*sorted(CHECKOUT.glob("*.md")), *sorted(CHECKOUT.glob("docs/**/*.md"))]
}
CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
STEPS = 1100
BRIEFLY = [f"steps={STEPS}", "eval.episodes=1", "eval.final_episodes=1"]
ONE_TRIAL = ["search.trials=1", "search.seeds=1", "search.final_seeds=1", "eval.every=500"]
REPLACED_KEYS = {"hydra/launcher", *(argument.split("=")[0] for argument in BRIEFLY + ONE_TRIAL)}
# These examples ask for a fixed number of sweeps. Every other planner on the pages must converge.
STOPS_EARLY = {"agent.sweeps=3", "agent=backward_sweeps"}
QUICK_PAGES = {"docs/reference/mdps.md"}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def commands(code):
    """The arguments of each tdlab command, in order."""
    code = re.sub(r"^python train\.py", "tdlab train", code.replace("\\\n", ""), flags=re.M)
    return [shlex.split(line, comments=True) for line in re.findall(r"^tdlab (.*)", code, re.M)]


def has_examples(page):
    return any(language == "python" or commands(code) for language, code in CODE_BLOCK.findall(text_of(page)))


def shortened(arguments):
    """The same training command with few steps, one seed and one trial."""
    flags = arguments.index("--config-dir") if "--config-dir" in arguments else len(arguments)
    kept = [re.sub(r"^seed=(\d+(,\d+){4,}|range.*)", "seed=0", each) for each in arguments[:flags]]
    kept = [each for each in kept if each.split("=")[0] not in REPLACED_KEYS]
    if any(each.startswith("search=") for each in kept):
        kept += ONE_TRIAL
    return [*kept, *(BRIEFLY[:1] if "env=none" in kept else BRIEFLY), *arguments[flags:]]


def results_below(folder):
    return {path: json.loads(path.read_text()) for path in Path(folder).rglob("result.json")}


def check_training(arguments, tdlab_command):
    earlier = results_below(".")
    output, error = tdlab_command(*shortened(arguments))
    assert error is None
    results = [result for path, result in results_below(".").items() if path not in earlier]
    assert results
    for result in results:
        assert result["status"] == "finished"
        if "converged" in result:
            assert result["converged"] == STOPS_EARLY.isdisjoint(arguments), output
        elif "recommendation" in result:
            assert result["recommendation"] == "switch"
        elif "auto" in result:
            assert 0 < sum(each["steps"] for each in result["auto"]["tried"]) <= STEPS
        else:
            assert result["steps"] == STEPS


def check_resuming(arguments, tdlab_command):
    given = dict(each.split("=", 1) for each in arguments if "=" in each)
    assert tdlab_command(*arguments)[1] is None
    endings = {(result["status"], result["steps"]) for result in results_below(given["resume"]).values()}
    assert endings == {("finished", int(given.get("steps", STEPS)))}


def check_other_command(arguments, tdlab_command):
    earlier = set(Path().rglob("*"))
    output, error = tdlab_command(*arguments)
    assert error is None
    assert output.strip()
    if arguments[0] in ("play", "export", "report"):
        assert {path.suffix for path in set(Path().rglob("*")) - earlier} & {
            ".gif",
            ".mp4",
            ".onnx",
            ".csv",
            ".py",
            ".c",
        }


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=() if page in QUICK_PAGES else pytest.mark.slow) for page in PAGES if has_examples(page)],
)
def test_the_examples_of_a_page_run_from_top_to_bottom(page, tdlab_command, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())  # as in an interpreter that was started in this folder
    for name, content in re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)^```", text_of(page), re.S | re.M):
        Path(name).write_text(content, encoding="utf-8")
    for language, code in CODE_BLOCK.findall(text_of(page)):
        file = re.search(r"^# (\S+\.(py|yaml))$", code, re.M)
        if file:
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(code, encoding="utf-8")
            importlib.invalidate_caches()
        elif language == "python":
            exec(code, {})
        for arguments in commands(code):
            if arguments[0] != "train":
                check_other_command(arguments, tdlab_command)
            elif any(each.startswith("resume=") for each in arguments):
                check_resuming(arguments, tdlab_command)
            else:
                check_training(arguments, tdlab_command)


def test_a_planner_that_did_not_converge_fails_the_check_of_an_example(tdlab_command):
    with pytest.raises(AssertionError, match="Not converged"):
        check_training(["train", "agent=value_iteration", "env=forest", "agent.max_iterations=1"], tdlab_command)


def prose_of(path):
    """Without code blocks, where a comment looks like a heading."""
    return CODE_BLOCK.sub("", path.read_text(encoding="utf-8"))


def links_of(page):
    return re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose_of(PAGES[page]))


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_to_a_file_or_a_heading(page):
    for name, anchor in links_of(page):
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose_of(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], name


def test_the_index_lists_every_page_and_the_readme_every_page_of_the_guide():
    indexed = {f"docs/{name}" for name, _ in links_of("docs/index.md")}
    assert {page for page in PAGES if page.startswith("docs/")} - indexed == {"docs/index.md"}
    assert {page for page in PAGES if page.startswith("docs/guide/")} <= {name for name, _ in links_of("README.md")}


def test_the_readme_has_at_most_900_words():
    assert len(text_of("README.md").split()) <= 900


@pytest.mark.slow
def test_the_site_builds_strictly_with_every_public_name_in_the_reference(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(build, cwd=CHECKOUT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    for package in "dqn", "dqn.rules", "tabular", "tdlab":
        html = (tmp_path / f"reference/{package.split('.')[0]}.html").read_text(encoding="utf-8")
        documented = set(re.findall(rf'<h\d id="{package}\.(\w+)"', html))
        assert documented == set(importlib.import_module(package).__all__)
    for page, name in {"keys": "agent.n_step", "agents": "rainbow", "commands": "--resamples"}.items():
        assert name in (tmp_path / f"reference/{page}.html").read_text(encoding="utf-8")


def is_explained(name, prose):
    return re.search(rf"`{re.escape(name)}[`.=]", prose)


@pytest.mark.slow
def test_every_key_and_every_metric_and_result_of_a_run_is_explained(train):
    run = train("agent/replay=prioritized")
    planned = train("agent=solve", "env=forest")
    hidden, front = train("agent=qmdp", "env=tiger"), train("agent=pareto", "env=deep_sea_treasure")
    metrics = {row["metric"] for each in (run, planned) for row in each.table("metrics.csv")}
    names = {
        "runs.md": [*run.result, *planned.result, *metrics, *tabular.Accuracy._fields],
        "markov-models.md": {*hidden.result, *front.result} - {*planned.result, *run.result},
    }
    for page, needed in names.items():
        # A name that appears only in an example's code has not been explained.
        prose = prose_of(PAGES[f"docs/reference/{page}"])
        assert [name for name in needed if not is_explained(name, prose)] == [], page

    generate = runpy.run_path(str(CHECKOUT / "docs/generate_reference.py"))["page"]
    keys = generate("keys")
    without_meaning = re.findall(r"^\| `(\S+)` .*\|  \|$", keys + generate("agents"), re.M)
    assert list(without_meaning) == []
    for each in run, planned:
        config = yaml.safe_load((each.folder / "config.yaml").read_text())
        groups = {group: values for group, values in config.items() if isinstance(values, dict) and group != "agent"}
        needed = [*config.keys() - {"agent"}, *(f"{group}.{key}" for group in groups for key in groups[group])]
        assert [name for name in needed if not is_explained(name, keys)] == []
