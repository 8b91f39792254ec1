"""For MkDocs: show each example's source on the site, below the sentence that names it."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def on_page_markdown(markdown: str, **_: object) -> str:
    def with_source(match: re.Match[str]) -> str:
        return f"{match[0]}\n\n```python\n{(ROOT / match[1]).read_text()}```"

    return re.sub(r"^`(examples/\w+\.py)`.*(\n.+)*", with_source, markdown, flags=re.MULTILINE)
