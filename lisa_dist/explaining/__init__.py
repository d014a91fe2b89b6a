"""Why a published forecast, its change and its order are what they are. It needs no engine, and writes nothing."""
