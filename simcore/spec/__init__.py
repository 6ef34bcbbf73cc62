"""The job document, the plan and the result, as pydantic models."""
