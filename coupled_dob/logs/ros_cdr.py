"""Decodes the messages of a bag's topic one by one."""

from collections.abc import Callable
from typing import Any

from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

from coupled_dob.errors import LogError, one_line
from coupled_dob.logs import layouts
from coupled_dob.logs.bag_storage import Channel
from coupled_dob.logs.bag_topics import message_name


def decoder(topic: str, channel: Channel) -> Callable[[bytes], Any]:
    """Decodes by the bag's own definition where it has one, into a message with ROS 2's names."""

    def refusal(cause: Exception) -> LogError:
        return LogError(
            f"{topic} does not fit the layout of {channel.msgtype} ({one_line(cause)}); record"
            " with message definitions (mcap)"
        )

    store = get_typestore(Stores.ROS1_NOETIC if channel.ros1 else Stores.ROS2_HUMBLE)
    if channel.msgtype not in store.fielddefs:
        try:
            definition = channel.definition or layouts.mavros_layout(message_name(channel))
            types = get_types_from_msg(definition, channel.msgtype)
            store.register({name: t for name, t in types.items() if name not in store.fielddefs})
        except (TypesysError, KeyError) as cause:
            raise refusal(cause) from cause
    deserialise = store.deserialize_ros1 if channel.ros1 else store.deserialize_cdr

    def decode(payload: bytes) -> Any:
        try:
            return deserialise(payload, channel.msgtype)
        except Exception as cause:  # the generated decoders raise whatever bad bytes provoke
            raise refusal(cause) from cause

    return decode
