"""Pass a named tuple of arrays between compiled functions by its address.

numba would copy seven words for each array at each call, which makes small functions slow to
compile and to run. A reference reads like the tuple, and lasts while the function that took it
runs. That function, or its caller, must keep the arrays alive.
"""

from typing import Any, Protocol, TypeVar

from numba import types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

Record = TypeVar("Record")


class _Reference(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"reference to {record.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.record


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(
            manager, reference, manager.lookup(reference.record).get_value_type().as_pointer()
        )


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        record = reference.record
        return record[record.fields.index(name)] if name in record.fields else None


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    at = reference.record.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, address, 0, at))
    return imputils.impl_ret_borrowed(context, builder, reference.record[at], value)


def _refer(typing: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(record)(record), generate


class _Refer(Protocol):
    def __call__(self, record: Record) -> Record: ...


refer: _Refer = intrinsic(_refer)
