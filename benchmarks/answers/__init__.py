"""agent=auto on logs from models whose values are exact: is its answer right, and is it as sure as it says?"""
