import re
import shlex
from dataclasses import fields
from pathlib import Path

import pytest
import yaml

import dqn
import tabular
from tdlab.config.schema import SearchConfig

CHECKOUT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]}
BRIEFLY = ["steps=1100", "eval.episodes=1", "eval.final_episodes=1"]
ONE_TRIAL = ["search.trials=1", "search.seeds=1", "search.final_seeds=1"]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(code):
    code = code.replace("\\\n", "")
    return [
        shlex.split(line, comments=True) for line in re.findall(r"^(?:tdlab train|python train\.py) (.*)", code, re.M)
    ]


def has_examples(page):
    return any(language == "python" or commands(code) for language, code in blocks(page))


@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)])
def test_the_examples_of_a_page_run_from_top_to_bottom(page, tdlab_command):
    for name, content in re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)^```", PAGES[page].read_text("utf-8"), re.S | re.M):
        Path(name).write_text(content, encoding="utf-8")
    for language, code in blocks(page):
        if file := re.search(r"^# (\S+\.(py|yaml))$", code, re.M):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, {})
        for arguments in commands(code):
            if any(each.startswith("resume=") for each in arguments):
                assert tdlab_command("train", *arguments)[1] is None, arguments
                continue
            flags = arguments.index("--config-dir") if "--config-dir" in arguments else len(arguments)
            own = [re.sub(r"^seed=(0,1,2,3,4|range.*)", "seed=0", each) for each in arguments[:flags]]
            own = [each for each in own if not each.startswith(("steps=", "search.trials=", "hydra/launcher="))]
            own += ONE_TRIAL * any(each.startswith("search=") for each in own)
            output, error = tdlab_command("train", *own, *BRIEFLY, *arguments[flags:])
            assert error is None, arguments
            assert re.search("Finished after 1,100 steps|onverged after|Search done", output)
        for line in re.findall(r"^tdlab ((?:eval|play|export|report) .*)", code, re.M):
            assert tdlab_command(*shlex.split(line, comments=True))[1] is None, line


def test_every_link_leads_to_a_heading_or_a_page():
    for page in PAGES.values():
        for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            if name.endswith((".png", ".gif")):
                assert (page.parent / name).is_file()
                continue
            headings = re.findall(r"^#+ (.*)", (page.parent / (name or page.name)).read_text(encoding="utf-8"), re.M)
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in ["", *anchors], f"{page.name} links to {name}#{anchor}"


def keys_of(*agents):
    files = (yaml.safe_load((CHECKOUT / f"conf/agent/{agent}.yaml").read_text()) for agent in agents)
    return [key for keys in files for key in keys if key != "_target_"]


def test_every_key_and_every_metric_and_result_of_a_run_is_explained(train):
    run = train("agent/replay=prioritized")
    planned = train("agent=solve", "env=forest")
    hidden, front = train("agent=qmdp", "env=tiger"), train("agent=pareto", "env=deep_sea_treasure")
    config = yaml.safe_load((run.folder / "config.yaml").read_text())
    names = {
        "command-line.md": [*config, *(f"{group}.{key}" for group in ("eval", "log") for key in config[group])],
        "agents.md": [each.name for each in fields(dqn.Settings)],
        "continuous.md": [
            *(f"simulator.{key}" for key in config["simulator"]),
            *(f"env.grid.{key}" for key in config["env"]["grid"]),
            *keys_of("fitted_value_iteration"),
        ],
        "learners.md": keys_of("q_learning", "td0", "model_based", "bandit"),
        "resuming.md": [f"checkpoint.{key}" for key in config["checkpoint"]],
        "pomdps.md": [*keys_of("point_based", "incremental_pruning"), *(hidden.result.keys() - planned.result)],
        "objectives.md": [*keys_of("pareto", "lexicographic"), *(front.result.keys() - planned.result)],
        "sweeps.md": [f"search.{each.name}" for each in fields(SearchConfig)],
        "truth.md": tabular.Accuracy._fields,
        "runs.md": [
            name
            for each in (run, planned)
            for name in (*each.result, *{row["metric"] for row in each.table("metrics.csv")})
        ],
    }
    for page, needed in names.items():
        text = PAGES[page].read_text(encoding="utf-8")
        assert [name for name in needed if not re.search(rf"`(agent\.)?{name}[`.]|agent\.{name}=", text)] == []
