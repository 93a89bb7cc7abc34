# fmt: off
from sector_xi.store.release import FORMAT_VERSION as FORMAT_VERSION  # FORWARD
from sector_xi.store.release import MANIFEST as MANIFEST  # FORWARD
from sector_xi.store.release import MANIFEST_COPY as MANIFEST_COPY  # FORWARD
from sector_xi.store.release import Changes as Changes  # FORWARD
from sector_xi.store.release import DamageError as DamageError  # FORWARD
from sector_xi.store.release import Manifest as Manifest  # FORWARD
