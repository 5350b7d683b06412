"""What the Makefile runs: builds of the firmware and the manual, and checks of installs."""
