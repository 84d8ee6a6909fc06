"""Logs as people really have them. Most are variations of `rounds`, in which the right action pays 1."""

import uuid

import numpy as np
import pandas as pd

LENGTH = 4


def rounds(episodes=100, seed=0):
    rng, count = np.random.default_rng(seed), LENGTH * episodes
    episode, step = np.divmod(np.arange(count), LENGTH)
    colour, action = rng.integers(3, size=(2, count))
    columns = {"episode": episode, "step": step, "colour": colour, "action": action}
    return pd.DataFrame(columns | {"reward": (action == colour) * 1.0, "terminated": step == LENGTH - 1})


def subscribers(customers=4000, months=3, *, staggered=False, usage=False, seed=0):
    """A month pays 2. One in five leaves each month, or with `usage` one in ten of those above its middle."""
    rng, rows = np.random.default_rng(seed), []
    for customer in range(customers):
        level = rng.random()
        for month in range(rng.integers(1, months + 1) if staggered else months):
            leaves = rng.random() < (0.1 if usage and level > 0.5 else 0.2)
            rows.append((customer, month, level if usage else rng.integers(2), rng.integers(2), 2.0, leaves))
            if leaves:
                break
    return pd.DataFrame(rows, columns=["episode", "step", "level", "action", "reward", "terminated"])


def interleaved():
    return rounds().sort_values("step", kind="stable").drop(columns="step").reset_index(drop=True)


def padded(fill):
    log = rounds().drop(columns="step")
    extra = log[log.terminated].assign(**fill)
    return pd.concat([log, extra, extra]).sort_values("episode", kind="stable").reset_index(drop=True)


def with_masks():
    rng, log = np.random.default_rng(0), rounds(200).assign(action_mask_0=1, action_mask_1=1)
    log["action_mask_2"] = rng.integers(2, size=len(log))
    log["action"] = rng.integers(2 + log.action_mask_2)
    return log.assign(reward=log.action * 1.0)


def misread_once():
    """By name, the logs that a run with data.reading=1 reads otherwise than a new one. Text is a file's contents."""
    log, rng = rounds(), np.random.default_rng(1)
    plan = rng.choice(["basic", "plus"], len(log))
    orders = interleaved().assign(terminated=False, episode=lambda log: [f"1.{each + 1}" for each in log.episode])
    after = log.colour.shift(-1, fill_value=0)
    marks = rng.choice(["12.000", "1,125", "5"], len(log), p=[0.03, 0.03, 0.94])
    return {
        "censored.parquet": subscribers(100),
        "fixed length.parquet": log,
        "no marks.parquet": log[["colour", "action", "reward"]],
        "followed rule.parquet": log.assign(plan=plan, action=np.where(plan == "plus", "offer", "email")),
        "price index.parquet": log.assign(price_index=100.0 + log.colour, shop_id=log.episode % 3),
        "uuids.parquet": interleaved().assign(episode=lambda log: [uuid.UUID(int=each).bytes for each in log.episode]),
        "stores.parquet": log.assign(colour=log.colour.map({0: 31, 1: 4, 2: 17}).astype("category")),
        "short headings.parquet": pd.DataFrame({"s": log.colour, "a": log.action, "r": log.reward, "sp": after}),
        "logarithms.parquet": log.assign(action_logp=np.log(np.where(log.action == 0, 0.5, 0.25))),
        "padded.parquet": padded({"colour": 0, "action": 0, "reward": 0.0}),
        "masks.parquet": with_masks(),
        "percentages.parquet": log.assign(discount=rng.choice(["5%", "10%"], len(log))),
        "many names.parquet": rounds(200).assign(town=[f"T{each}" for each in rng.integers(150, size=800)]),
        "none.csv": log.assign(action=rng.choice(["none", "10", "20"], len(log), p=[0.1, 0.45, 0.45])).to_csv(),
        "nan.csv": log.assign(plan=np.where(rng.random(len(log)) < 0.1, "nan", plan)).to_csv(index=False),
        "thousands.tsv": log.assign(reward=np.where(log.reward, "12.000 €", "500 €")).to_csv(sep="\t", index=False),
        "semicolons.csv": log.assign(reward=marks).astype({"colour": int}).to_csv(sep=";", index=False),
        "orders.csv": orders.to_csv(index=False),
        "counts.csv": log.drop(columns=["episode", "step"]).assign(next_colour=after, count=2).to_csv(index=False),
        "scope.npz": scope_rl(),
    }


def scope_rl(episodes=100):
    """As SCOPE-RL has it: `done` at every end, and `terminal` at the time limit. Its true ends are at action 2."""
    log = rounds(episodes)
    arrays = {
        "state": log[["colour"]].to_numpy() * 1.5,
        "action": log.action.to_numpy(),
        "reward": log.reward.to_numpy(),
    }
    ends = {"done": (log.terminated | (log.action == 2)).to_numpy() * 1.0, "terminal": log.terminated.to_numpy() * 1.0}
    return arrays | ends | {"pscore": np.full(len(log), 1 / 3), "step_per_trajectory": LENGTH}


def written(folder, name, log):
    path = folder / name
    if isinstance(log, str):
        path.write_text(log, encoding="utf-8")
    elif isinstance(log, dict):
        np.savez(path, **log)
    else:
        log.to_parquet(path)
    return path
