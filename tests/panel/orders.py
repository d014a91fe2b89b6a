import numpy as np

NAN = np.nan
ORDERS = """article,customer group,date,quantity,division
drill,shops,2024-01-01,5,Zürich 日本
drill,shops,2024-01-31,2,Zürich 日本
drill,shops,2024-02-10,4,Zürich 日本
drill,shops,2024-02-29,-1,Zürich 日本
drill,shops,2024-03-15,-6,Zürich 日本
drill,shops,2024-05-01,1,Zürich 日本
saw,online,2024-02-01,3,Zürich 日本
hose,online,2024-03-01,8,garden
hose,online,2024-04-01,,garden
hose,online,2024-05-31,9,garden
"""


def by_item(shard, values):
    items = ("/".join(keys) for keys in zip(*list(shard.labels.values())[:2], strict=True))
    return dict(zip(items, np.asarray(values).tolist(), strict=True))
