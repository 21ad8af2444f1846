"""What does 1 MW at bus 7 do to the circuits?"""

import gridsec

response = gridsec.frequency_response(gridsec.load("case14"), 7, [0.5, 1.0, 1.5])
print(response.flow.max(["branch", "end"]).to_pandas())
