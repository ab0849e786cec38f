"""Stands in for message_filters, which has no wheel. It has only what the nodes use."""


class SimpleFilter:
    def __init__(self):
        self._callbacks = []

    def registerCallback(self, callback):
        self._callbacks.append(callback)

    def signalMessage(self, *messages):
        for callback in self._callbacks:
            callback(*messages)


class ApproximateTimeSynchronizer(SimpleFilter):
    def __init__(self, sources, queue_size, slop):
        super().__init__()
        self._waiting, self._size, self._slop = ([], []), queue_size, slop
        for side, source in enumerate(sources):
            source.registerCallback(lambda message, side=side: self._add(side, message))

    def _add(self, side, message):
        seconds = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        self._waiting[side][:] = [*self._waiting[side], (seconds, message)][-self._size :]
        for other_seconds, other in self._waiting[1 - side]:
            if abs(other_seconds - seconds) < self._slop:
                self.signalMessage(*([other, message] if side else [message, other]))
                return
