"""What support/compiled/ takes from numba's internals. A failure here means that numba changed.

Nothing of that package is imported at the top, as an upgrade may break the import itself.
"""

import inspect
import pkgutil

import numba
import numpy as np
import pytest

# Each name, the arguments that we rely on, and the file of support/compiled/ to adapt.
INTERNALS = [
    ("core.caching:NullCache.load_overload", "self sig target_context", "cache"),
    ("core.caching:NullCache.save_overload", "self sig cres", "cache"),
    ("core.codegen:get_host_cpu_features", "", "cache"),
    ("core.codegen:JITCPUCodegen.magic_tuple", "self", "cache"),
    ("core.compiler:CompileResult._reduce", "self", "cache"),
    ("core.compiler:CompileResult._rebuild", "target_context libdata", "cache"),
    ("core.serialize:dumps", "obj", "cache"),
    ("core.codegen:JITCodeLibrary._optimize_final_module", "self", "dispatchers"),
    ("core.codegen:JITCodeLibrary._finalize_final_module", "self", "dispatchers"),
    ("core.compiler:Compiler.compile_extra", "self func", "dispatchers"),
    ("core.base:BaseContext.insert_user_function", "self func fndesc libs", "dispatchers"),
    ("core.registry:CPUDispatcher", "py_func locals targetoptions pipeline_class", "dispatchers"),
    ("core.registry:CPUDispatcher.compile", "self sig", "dispatchers"),
    ("core.compiler_lock:global_compiler_lock.acquire", "", "dispatchers"),
    ("core.sigutils:normalize_signature", "sig", "dispatchers"),
    ("core.base:BaseContext.make_array", "self typ", "intrinsics"),
    ("core.cgutils:get_or_insert_function", "module fnty name", "intrinsics"),
    ("core.cgutils:unpack_tuple", "builder tup", "intrinsics"),
    ("core.typing.templates:AbstractTemplate.apply", "self args kws", "lanes"),
    ("core.typing.templates:AttributeTemplate.resolve", "self value attr", "references"),
    ("core.cgutils:gep_inbounds", "builder ptr", "references"),
]


def cause(what, file):
    return f"numba {numba.__version__} {what}: adapt stream_sfm/support/compiled/{file}.py"


@pytest.mark.parametrize(("name", "arguments", "file"), INTERNALS)
def test_an_internal_is_still_there(name, arguments, file):
    try:
        found = pkgutil.resolve_name(f"numba.{name}")
    except (ImportError, AttributeError):
        pytest.fail(cause(f"has no {name}", file))
    expected = arguments.split()
    actual = list(inspect.signature(found).parameters)[: len(expected)]
    assert actual == expected, cause(f"calls {name} in another way", file)


def test_steps_are_left_unbuilt_and_kernels_use_our_cache(tmp_path, monkeypatch):
    from stream_sfm.support.compiled import cache, dispatchers, kernel, step

    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    double = step(lambda x: 2 * x)

    def first_doubled(values):
        return double(values[0])

    assert kernel(first_doubled)(np.ones(1)) == 2
    (compiled,) = double.overloads.values()
    unbuilt = isinstance(compiled.library, dispatchers._UnbuiltLibrary)
    assert unbuilt, cause("ignores the library that a compiler is given", "dispatchers")
    assert list(tmp_path.glob("*.kernel")), cause("does not save to Dispatcher._cache", "cache")
    again = kernel(first_doubled)
    assert again(np.ones(1)) == 2
    assert again.stats.cache_hits, cause("cannot rebuild what it has saved", "cache")
