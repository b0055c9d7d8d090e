"""The link's wiring, which every job shares."""

from flowgraphs._links.link import add_base_station, add_combiner, add_link, add_uplink
from flowgraphs._links.media import ArrayEdge, RadioAir, UserEdge
from flowgraphs._links.payload import Reception, add_decoder, add_payload, add_source
from flowgraphs._links.routing import BASE_STATION, feed, join, sending_group, split
from flowgraphs._links.users import add_users
