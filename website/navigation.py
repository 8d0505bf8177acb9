"""Makes the navigation from the patterns under `extra.sections` in mkdocs.yml."""

import fnmatch

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import Files


def on_files(files: Files, config: MkDocsConfig) -> Files:
    left = [file.src_uri for file in files.documentation_pages() if file.inclusion.is_in_nav()]
    left.remove("index.md")
    config.nav = [{"Overview": "index.md"}]
    for title, patterns in config.extra["sections"].items():
        fitting = (name for pattern in patterns for name in fnmatch.filter(left, pattern))
        if pages := list(dict.fromkeys(fitting)):
            config.nav.append({title: pages})
        left = [name for name in left if name not in pages]
    return files
