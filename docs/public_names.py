"""For the API reference: the package loads its names lazily, so the stub beside it says which are public."""

import griffe


class PublicNames(griffe.Extension):
    def on_package(self, *, pkg, **_):
        pkg.exports = [name for name, member in pkg.members.items() if member.is_alias and name != "lazy_loader"]
        for name in pkg.exports:
            pkg.members[name].public = True
