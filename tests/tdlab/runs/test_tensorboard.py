"""The event files, as TensorBoard's own reader and HParams backend see them."""

import pytest
from tensorboard.backend.event_processing.data_provider import MultiplexerDataProvider
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams import api_pb2, backend_context, list_session_groups

TRAINING = ["loss", "td_error", "q_mean", "grad_norm", "epsilon", "beta", "lr"]


def test_every_curve_and_the_config_are_there(train):
    run = train("agent/replay=prioritized")
    events = EventAccumulator(str(run.folder)).Reload()
    others = ["episode/return", "episode/length", "eval/return", "time/steps_per_second"]
    for tag in [f"train/{name}" for name in TRAINING] + others:
        assert {point.step: point.value for point in events.Scalars(tag)} == pytest.approx(run.curve(tag))
    assert b"id: CartPole-v1" in events.Tensors("config")[0].tensor_proto.string_val[0]


@pytest.mark.slow
def test_hparams_has_one_row_a_run_of_mixed_agents_each_with_its_score(train, stubborn, tmp_path):
    runs = [train("agent.lr=0.002"), train("agent.lr=0.002"), train("agent=dqn_online"), train(*stubborn)]
    events = EventMultiplexer().AddRunsFromDirectory(str(tmp_path)).Reload()
    backend = backend_context.Context(TBContext(data_provider=MultiplexerDataProvider(events, str(tmp_path))))
    request = api_pb2.ListSessionGroupsRequest(allowed_statuses=[api_pb2.STATUS_SUCCESS], slice_size=10)
    rows = list_session_groups.Handler(RequestContext(), backend, "", request).run().session_groups

    assert [row.hparams["agent_name"].string_value for row in rows] == ["dqn", "dqn", "dqn_online", "stubborn"]
    assert (rows[0].hparams["agent.lr"].number_value, rows[3].hparams["agent.action"].number_value) == (0.002, 1)
    for row, run in zip(rows, runs, strict=True):
        scores = [metric.value for metric in row.metric_values if metric.name.tag == "eval/final_return"]
        assert scores == pytest.approx([run.result["eval_return"]])
