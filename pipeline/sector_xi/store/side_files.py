# fmt: off
from sector_xi.store.workspace import RunRecord as RunRecord  # noqa  # FORWARD
from sector_xi.store.workspace import ServeRecord as ServeRecord  # FORWARD
from sector_xi.store.workspace import Alert as Alert  # FORWARD
from sector_xi.store.workspace import Message as Message  # FORWARD
from sector_xi.store.workspace import Announced as Announced  # FORWARD
from sector_xi.store.workspace import ExportState as ExportState  # FORWARD
from sector_xi.store.workspace import Exported as Exported  # FORWARD
