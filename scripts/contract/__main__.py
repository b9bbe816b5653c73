from scripts.contract import GENERATED, generated

files = generated()
for path in set(GENERATED.glob("*.py")) - files.keys():
    path.unlink()
for path, text in files.items():
    path.write_text(text, encoding="utf-8")
