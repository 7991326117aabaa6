"""The filter's private parts: options, planning, guards for learned regions, assembly."""
