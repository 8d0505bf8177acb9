"""The layers are held by import-linter. This holds the files within them."""

import graphlib

import grimp


def test_no_files_import_one_another_in_a_circle():
    """Imports inside functions, and those for type checking alone, count too."""
    graph = grimp.build_graph("xlift", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # whose error names a circle
    assert order.index("xlift.errors") < order.index("xlift.accessor")
