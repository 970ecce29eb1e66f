"""The package's public values and errors, which need neither gRPC nor the solver."""

from cac_controller.model.calls import Alternative as Alternative
from cac_controller.model.calls import Call as Call
from cac_controller.model.calls import Flexible as Flexible
from cac_controller.model.calls import FlowMatch as FlowMatch
from cac_controller.model.calls import Movable as Movable
from cac_controller.model.calls import PathConstraints as PathConstraints
from cac_controller.model.calls import Protection as Protection
from cac_controller.model.calls import Recurrence as Recurrence
from cac_controller.model.errors import CacError as CacError
from cac_controller.model.errors import InvalidInput as InvalidInput
from cac_controller.model.legs import Leg as Leg
from cac_controller.model.lifecycle import State as State
from cac_controller.model.network import Hose as Hose
from cac_controller.model.network import Link as Link
from cac_controller.model.network import Maintenance as Maintenance
from cac_controller.model.network import Network as Network
from cac_controller.model.network import Place as Place
from cac_controller.model.network import Port as Port
from cac_controller.model.network import Quota as Quota
from cac_controller.model.network import TrafficClass as TrafficClass
from cac_controller.model.outcomes import Decision as Decision
from cac_controller.model.outcomes import Rejection as Rejection
from cac_controller.model.reservation import Reservation as Reservation
from cac_controller.model.schedule import Schedule as Schedule
from cac_controller.model.tenants import TenantRules as TenantRules
