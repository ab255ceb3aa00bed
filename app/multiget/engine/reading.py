"""From a body to its request. A topology that was seen before is recognised by its bytes, and not read again."""

from codecs import BOM_UTF8

from multiget.engine.topologies import ResolvedTopology, Topologies
from multiget.models import LocateRequest, PartitionRequest, PlanRequest
from multiget.models.fast_decoder import FastDecoder, Request
from multiget.models.parsing import load_json, require_short_lists, require_small, validate

_PARTITION_DECODER, _LOCATE_DECODER = FastDecoder(PartitionRequest), FastDecoder(LocateRequest)
_PLAN_DECODER = FastDecoder(PlanRequest)
_BRACE = ord("{")


def read_partition(topologies: Topologies, body: bytes) -> PartitionRequest:
    """Read a request. If its topology was built before, `topology` is the id, and is good even if evicted."""
    return _read(topologies, _PARTITION_DECODER, body)


def read_plan(topologies: Topologies, body: bytes) -> PlanRequest:
    """As `read_partition`."""
    return _read(topologies, _PLAN_DECODER, body)


def read_locate(topologies: Topologies, body: bytes) -> LocateRequest:
    """As `read_partition`."""
    return _read(topologies, _LOCATE_DECODER, body)


def _read(topologies: Topologies, decoder: FastDecoder[Request], body: bytes) -> Request:
    limits = topologies.limits
    if len(body) > limits.body_bytes or len(body) > limits.json_values:
        require_small(body, limits)
    fields, sent_json = decoder.read(body.removeprefix(BOM_UTF8))
    name = topologies.id_for_json(sent_json)
    if name is not None and (layout := topologies.held(name)) is not None:
        fields["topology"] = name
        if sent_json[0] == _BRACE:
            fields["topology"] = known = ResolvedTopology(name)
            known.layout = layout
        if (request := decoder.request(fields)) is not None:
            return request
    elif fields and not sent_json and (request := decoder.request(fields | {"topology": None})) is not None:
        return request
    del fields

    document = load_json(body, "reports" if decoder is _PLAN_DECODER else None)
    require_short_lists(document, limits)
    request = validate(decoder.model, document, body)
    if sent_json and name is None and request.topology is not None:
        topologies.remember_json(sent_json, request.topology)
    return request
