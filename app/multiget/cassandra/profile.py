"""How the program has set up its session, by an execution profile or by the driver's legacy settings."""

from typing import Any

from cassandra.cluster import EXEC_PROFILE_DEFAULT, ExecutionProfile
from cassandra.policies import RetryPolicy
from cassandra.protocol import ProtocolHandler
from cassandra.query import tuple_factory

_LEGACY = 1  # Of the driver's _ConfigMode.


class Profile:
    """The settings as they are now. A program may change them, so each call makes one."""

    def __init__(self, session: Any, name: Any = EXEC_PROFILE_DEFAULT) -> None:
        self.session, self._name, cluster = session, name, session.cluster
        self._legacy = getattr(cluster, "_config_mode", None) == _LEGACY
        if self._legacy:
            if name is not EXEC_PROFILE_DEFAULT:
                raise ValueError("the cluster has legacy settings, so it takes no execution_profile")
            self.row_factory, self.timeout = session.row_factory, session.default_timeout
            self.consistency_level, self.balancer = session.default_consistency_level, cluster.load_balancing_policy
            self.retry_policy, own_paging = cluster.default_retry_policy, None
        else:
            own = name if isinstance(name, ExecutionProfile) else session.get_execution_profile(name)
            self.row_factory, self.timeout = own.row_factory, own.request_timeout
            self.consistency_level, self.balancer = own.consistency_level, own.load_balancing_policy
            self.retry_policy, own_paging = own.retry_policy, own.continuous_paging_options
            self._for_tuples = session.execution_profile_clone_update(own, row_factory=tuple_factory)
        self.gives_tuples: bool = session.client_protocol_handler is ProtocolHandler and not own_paging
        """Whether a reply can be had as a list of tuples. With NumPy's protocol handler, for one, it cannot."""

    def send(self, statement: Any, timeout: float, paging_state: bytes | None) -> Any:
        """Send a statement as the program would. Returns the driver's future."""
        return self.session.execute_async(
            statement, timeout=timeout, execution_profile=self._name, paging_state=paging_state
        )

    def send_for_tuples(self, statement: Any, timeout: float, paging_state: bytes | None, host: Any) -> Any:
        if not self._legacy:
            return self.session.execute_async(
                statement, timeout=timeout, execution_profile=self._for_tuples, paging_state=paging_state, host=host
            )
        # With legacy settings, the driver has no public way to give one query a row factory of its own.
        future = self.session._create_response_future(
            statement, None, False, None, timeout, paging_state=paging_state, host=host
        )
        future.row_factory = tuple_factory
        self.session._on_request(future)
        future.send_request()
        return future


class ExactRetries:
    """The program's retry policy, except that it may neither ignore an error nor change the consistency level."""

    def __init__(self, policy: Any, consistency_level: int) -> None:
        self._policy, self._consistency_level = policy, consistency_level

    def __getattr__(self, event: str) -> Any:
        handler = getattr(self._policy, event)

        def decide(*arguments: Any, **named: Any) -> tuple[int, int | None]:
            decision, level = handler(*arguments, **named)
            exact = decision != RetryPolicy.IGNORE and level in (None, self._consistency_level)
            return (decision, level) if exact else (RetryPolicy.RETHROW, None)

        return decide
