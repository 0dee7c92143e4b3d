"""Its policy in the policy format."""

from firmwatt.control.building.policy import Dispatching
from firmwatt.files.controller_records import policy_record

RECORDS = (policy_record("dispatch", Dispatching),)
