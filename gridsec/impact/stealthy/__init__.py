"""The paper's question: monitors that sum up an energy, against an attacker who has a limited one."""
