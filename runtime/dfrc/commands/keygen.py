"""Make a CURVE key pair for a service or a client."""

import argparse
import json

from dfrc.net import keys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="writes NAME.key and NAME.key_secret")
    parser.add_argument("--json", action="store_true", help="print the paths and key as JSON")


def run(args: argparse.Namespace) -> int:
    public, secret = keys.create(args.name)
    if args.json:
        key = keys.read_public(public).decode()
        print(json.dumps({"public_file": str(public), "secret_file": str(secret), "key": key}))
    else:
        print(f"{public}: public; give it to the other side")
        print(f"{secret}: secret; it stays on this machine")
    return 0
