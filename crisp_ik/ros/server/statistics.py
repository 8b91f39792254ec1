"""Running counts of what the IK node was asked."""

import statistics
import threading
from collections import deque


class Statistics:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._poses = self._solved = self._extrapolated = 0
        self._latencies: deque[float] = deque(maxlen=1000)

    def add(self, poses: int, solved: int, extrapolated: int, seconds: float) -> None:
        with self._lock:
            self._poses += poses
            self._solved += solved
            self._extrapolated += extrapolated
            self._latencies.append(seconds / poses)

    def figures(self) -> dict[str, str]:
        """Counts since the start; latency a pose, without DDS, over the last 1,000 requests."""
        with self._lock:
            figures = {"poses": str(self._poses), "extrapolated": str(self._extrapolated)}
            rate = self._solved / max(self._poses, 1)
            latencies = list(self._latencies)
        figures["solve_rate"] = f"{rate:.4f}" if latencies else "nan"
        figures["latency_median_us"] = (
            f"{1e6 * statistics.median(latencies):.0f}" if latencies else "nan"
        )
        figures["latency_max_us"] = f"{1e6 * max(latencies):.0f}" if latencies else "nan"
        return figures
