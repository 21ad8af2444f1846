"""Where should two PMUs go, if a line is out for work all summer?"""

import pandapower.networks

import gridsec

winter, summer = pandapower.networks.case9(), pandapower.networks.case9()
summer.line.loc[2, "in_service"] = False
placement = gridsec.place_monitors({"summer": summer, "winter": winter}, 2, sensor="pmu")
print(f"PMUs at {placement.buses} leave {placement.impact:.1f} {placement.unit}, at worst in {placement.worst_state}")
